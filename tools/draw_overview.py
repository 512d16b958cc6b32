"""Draw the README's figure from the bundled data."""

from pathlib import Path

from matplotlib import pyplot

import mortlab as ml

if __name__ == "__main__":
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.1), layout="constrained")
    men = ml.load(["USA", "DNK", "FIN"], bundled=True).select(sex="male")
    ml.fit("hn_2sn", men.select(population="USA", year=1990)).plot(ax=left)
    forecast = ml.fit(ml.CoherentDYSM(), men.select(year=range(1985, 2013)), seed=1).forecast(20, seed=1)
    forecast.plot(population=["USA", "FIN"], ax=right).set(
        title="A coherent forecast from 2012", ylabel="Life expectancy (years)"
    )
    figure.savefig(Path(__file__).parents[1] / "docs" / "overview.png", dpi=100)
