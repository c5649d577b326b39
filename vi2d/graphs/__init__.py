"""From tensor code to an ONNX file. Only `writing`, `operators` and `foreign` need the `export` extra."""
