"""Talawar and Agadi: the published parameters of Carriere's mixture and of Heligman-Pollard, US 2014."""

import pandas as pd

TABLES = pd.MultiIndex.from_product(
    [["US", "US white", "US black"], ["total", "male", "female"]], names=["population", "sex"]
)

# The paper prints the same weights in every column; its one 0.1385 is a slip for 0.01385.
PUBLISHED = {
    "carriere": pd.DataFrame({
        "phi1": 0.01632,
        "phi2": 0.01385,
        "m1": [0.7962, 0.9958, 1.08, 1.7735, 0.8365, 1.03, 1.01, 1.33, 0.9607],
        "sigma1": [1.17, 1.28, 1.48, 1.49, 1.07, 1.38, 1.18, 1.32, 1.21],
        "m2": [27.85, 28.37, 30.57, 28.09, 30.98, 28.92, 26.59, 26.91, 30.95],
        "sigma2": [9.07, 12.61, 11.18, 9.57, 13.68, 10.91, 8.75, 9.18, 10.69],
        "m3": [87.34, 85.64, 88.63, 86.05, 85.38, 87.98, 84.68, 81.76, 87.05],
        "sigma3": [11.01, 11.41, 10.71, 10.761, 11.69, 10.41, 11.89, 12.27, 11.67],
        "lambda": [8.9e-7, 9.7e-7, 5.1e-9, 7.9e-8, 6.3e-8, 6.2e-8, 4.9e-8, 7.1e-8, 8.3e-8],
    }, index=TABLES),
    "heligman_pollard": pd.DataFrame({
        "A": [0.004964, 0.005105, 0.006434, 0.008386, 0.005371, 0.006886, 0.006886, 0.00886, 0.008086],
        "B": [0.08348, 0.08902, 0.08748, 0.08168, 0.08968, 0.08997, 0.9297, 0.08041, 0.05018],
        "C": [0.3218, 0.3138, 0.3217, 0.3217, 0.3217, 0.3264, 0.3664, 0.3562, 0.3862],
        "D": [8.918e-4, 4.291e-4, 4.089e-4, 4.689e-4, 4.189e-4, 4.089e-4, 6.249e-4, 9.396e-4, 6.239e-4],
        "E": [13.3862, 9.8862, 12.3986, 11.0686, 12.0016, 12.0686, 10.0764, 7.01, 10.71],
        "F": [24.91, 21.19, 25.69, 24.52, 22.71, 24.52, 23.36, 24.8, 28.8],
        "G": [4.269e-5, 5.189e-5, 4.169e-5, 5.267e-5, 6.267e-5, 5.003e-5, 6.803e-5, 8.982e-5, 6.495e-5],
        "H": [1.092, 1.092, 1.089, 1.089, 1.089, 1.084, 1.089, 1.088, 1.086],
    }, index=TABLES),
}  # fmt: skip


def beside_published(model: str, recomputed: pd.DataFrame) -> pd.DataFrame:
    """Each table's published parameters, with the recomputed ones in the row below."""
    published = PUBLISHED[model]
    both = pd.concat({"published": published, "recomputed": recomputed[published.columns]})
    by_table = both.reorder_levels([1, 2, 0])
    order = [(population, sex, source) for population, sex in TABLES for source in ("published", "recomputed")]
    return by_table.loc[order].map("{:.4g}".format)
