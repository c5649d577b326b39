"""The block of `vi2d.layers.vi2d_block` as a chain of kernels. Weights go by their names there."""

from dataclasses import dataclass

import numpy as np

from vi2d.ops.cpu import conv, gate, matmul, norm, pooling, spectrum, vi2d
from vi2d.ops.cpu.arrays import Array, empty, zeros
from vi2d.ops.cpu.tape import Operation, Tape, read_only

Weights = dict[str, Array]


def _basis(k: Array) -> Array:
    """Takes (B_h, B_v, C_h, C_v) to (B_h, B_v − k·B_h, C_h + k·C_v, C_v)."""
    modes = len(k)
    basis = np.eye(4 * modes, dtype=np.float32)
    np.fill_diagonal(basis[modes:, :modes], -k)
    np.fill_diagonal(basis[2 * modes :, 3 * modes :], k)
    return basis


def _basis_backward(d: Array, k: Array) -> tuple[Array, ...]:
    modes = len(k)
    return (d[2 * modes :, 3 * modes :].diagonal() - d[modes:, :modes].diagonal(),)


def _product(matrix: Array, rows: Array) -> Array:
    """matrix·rows, where `rows` may be a vector, and a short vector takes the matrix's upper left corner."""
    return matrix @ rows if len(rows) == matrix.shape[1] else matrix[: len(rows), : len(rows)] @ rows


def _product_backward(d: Array, matrix: Array, rows: Array) -> tuple[Array, ...]:
    d_matrix, corner = zeros(*matrix.shape), np.s_[: len(d), : len(rows)]
    d_matrix[corner] = d @ rows.T if d.ndim == 2 else d[:, None] * rows
    return d_matrix, matrix[corner].T @ d


def _residual(tokens: Array, update: Array, keep: Array | None, scale: float) -> Array:
    """It overwrites `update`, whose own backward pass does not need it."""
    if keep is not None:
        update *= keep
        update *= scale
    update += tokens
    return update.view()


def _residual_backward(
    d: Array, tokens: Array, update: Array, keep: Array | None, scale: float
) -> tuple[Array, ...]:
    if keep is None:
        return read_only(d), read_only(d)
    d_update = np.multiply(d, scale, out=empty(*d.shape))
    d_update *= keep
    return read_only(d), d_update


BASIS = Operation(_basis, _basis_backward)
PRODUCT = Operation(_product, _product_backward)
RATES = Operation(lambda A_log: -np.exp(A_log), lambda d, A_log: (-d * np.exp(A_log),))
SCALE = Operation(np.multiply, lambda d, x, factor: (d * factor,))
RESHAPE = Operation(lambda x, shape: x.reshape(shape), lambda d, x, shape: (d.reshape(x.shape),))
MEAN = Operation(lambda x: x.mean(1), lambda d, x: (np.broadcast_to(d[:, None] / x.shape[1], x.shape),))
RESIDUAL = Operation(_residual, _residual_backward)
NORM = Operation(norm.forward, norm.backward)
CONV = Operation(conv.forward, conv.backward)
LINEAR = Operation(matmul.forward, matmul.backward)
DFT = Operation(spectrum.transform, lambda d, x, matrix: (spectrum.inverse(d, matrix),))
INVERSE_DFT = Operation(spectrum.inverse, lambda d, x, matrix: (spectrum.transform(d, matrix),))
ATTENTION = Operation(pooling.forward, pooling.backward)
SCAN = Operation(vi2d.forward, vi2d.backward, keeps=True)
GATE = Operation(gate.forward, gate.backward, keeps=True)


@dataclass
class Block:
    """`temporal` and `spectral` name the branches' modules. `dft` is the spectrum's matrix, if any."""

    temporal: list[str]
    spectral: list[str]
    dft: Array | None
    pooling: str
    zoh: bool
    dropout: float

    def prepare(self, tape: Tape, weights: Weights, channels: int) -> Weights:
        """The weights as the kernels take them, which is the same for every sample."""
        ready = dict(weights)
        ready["conv.weight"] = tape(RESHAPE, weights["conv.weight"], (len(weights["conv.bias"]), -1))
        for ssm in self.temporal + self.spectral:
            ready[f"{ssm}.A"] = tape(RATES, weights[f"{ssm}.A_log"])
            basis = tape(BASIS, weights[f"{ssm}.k"])
            for name in (f"{ssm}.select.weight", f"{ssm}.select.bias", f"{ssm}.B_field"):
                ready[name] = tape(PRODUCT, basis, weights[name])
            if (
                len(weights["conv.bias"]) <= 16 * channels
            ):  # Then one full product is cheaper than two thin ones.
                down = ready.pop(f"{ssm}.step.0.weight")
                ready[f"{ssm}.step.1.weight"] = tape(PRODUCT, weights[f"{ssm}.step.1.weight"], down)
        if self.pooling == "sum":
            ready |= {name: tape(SCALE, W_v, channels) for name, W_v in weights.items() if ".W_v." in name}
        return ready

    def run(self, tape: Tape, weights: Weights, tokens: Array, seed: list[int]) -> tuple[Array, Array, Array]:
        """(samples, channels, length, width) -> the same, and the gate's weights (samples, branches).

        The third array is where the backward pass looks for those weights' own gradient.
        """
        random = np.random.PCG64(seed) if self.dropout else None
        x = tape(NORM, tokens, weights["scan_norm"])
        x = tape(CONV, x, weights["conv.weight"], weights["conv.bias"], True)
        outputs = self._scan(tape, weights, x, "temporal_field", self.temporal) if self.temporal else []
        if self.spectral:
            packed = tape(DFT, x, self.dft)
            (scanned,) = self._scan(tape, weights, packed, "spectral_field", self.spectral)
            outputs.append(tape(INVERSE_DFT, scanned, self.dft))
        if len(outputs) > 1:
            fused = tape(GATE, weights["gate.weight"], weights["gate.bias"], *outputs)
            shares, d_shares, _ = tape.kept
        else:
            fused, shares = outputs[0], np.ones((len(x), 1), np.float32)
            d_shares = np.zeros_like(shares)
        tokens = self._add(tape, tokens, _linear(tape, weights, "project", fused), random)
        x = _linear(tape, weights, "feed_in", tape(NORM, tokens, weights["feed_norm"]))
        update = _linear(tape, weights, "feed_out", x, silu_first=True)
        return self._add(tape, tokens, update, random), shares, d_shares

    def _scan(self, tape: Tape, weights: Weights, x: Array, field: str, ssms: list[str]) -> list[Array]:
        if x.shape[1] == 1:
            pooled = tape(RESHAPE, x, (len(x), *x.shape[2:]))
        elif self.pooling == "attention":
            pooled = tape(ATTENTION, x, weights[f"{field}.query"])
        else:
            pooled = tape(MEAN, x)
        psi = _linear(tape, weights, f"{field}.W_v", pooled)
        outputs = []
        for ssm in ssms:
            thin = (
                _linear(tape, weights, f"{ssm}.step.0", pooled)
                if f"{ssm}.step.0.weight" in weights
                else pooled
            )
            delta = _linear(tape, weights, f"{ssm}.step.1", thin)
            BC = _linear(tape, weights, f"{ssm}.select", x)
            A, B_field, D = (weights[f"{ssm}.{name}"] for name in ("A", "B_field", "D"))
            outputs.append(tape(SCAN, x, psi, delta, A, BC, B_field, D, self.zoh, True))
        return outputs

    def _add(self, tape: Tape, tokens: Array, update: Array, random: np.random.PCG64 | None) -> Array:
        if random is None:
            return tape(RESIDUAL, tokens, update, None, 1.0)
        # Sixteen random bits per element: the rate is rounded to 1/65536, and the scale follows it.
        dropped = min(round(self.dropout * 2**16), 2**16 - 1)
        draws = random.random_raw(-(-update.size // 4)).view(np.uint16)[: update.size].reshape(update.shape)
        return tape(RESIDUAL, tokens, update, draws >= dropped, 2**16 / (2**16 - dropped))


def _linear(tape: Tape, weights: Weights, layer: str, x: Array, silu_first: bool = False) -> Array:
    weight, bias = weights[f"{layer}.weight"], weights.get(f"{layer}.bias")
    return tape(LINEAR, x, weight, bias, silu_first)
