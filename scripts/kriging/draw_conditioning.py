"""Draw a pair's joint density, its slices and the conditional densities."""

from krigeflow import io
from krigeflow.figures import kriging, style
from krigeflow.runner.step import Step, run
from krigeflow.studies.kriging import read_pair


@style.as_configured
def main(step: Step) -> None:
    pair, unit = (step.params.settings[key] for key in ("show_conditioning", "unit"))
    at = io.read_result(step.input.conditioning)["at"].dropna().tolist()
    style.save(kriging.conditioning(read_pair(pair), at, unit), step.output)


if __name__ == "__main__":
    run(main)
