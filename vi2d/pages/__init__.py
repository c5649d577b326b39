"""The parts that reports are made of: elements, charts and tables of metrics."""
