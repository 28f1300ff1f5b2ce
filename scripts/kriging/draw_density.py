"""Draw the density surface of a bivariate normal."""

from krigeflow.figures import kriging, style
from krigeflow.normal import MultivariateNormal
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    normal = step.params.settings["show_density"]
    style.save(
        kriging.density_surface(MultivariateNormal(normal.mean, normal.covariance)), step.output
    )


if __name__ == "__main__":
    run(main)
