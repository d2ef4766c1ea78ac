"""The robustness of a formula on samples, as they arrive."""
