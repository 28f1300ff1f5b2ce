"""Whether the figures can be drawn as a config asks, found before any job."""

from krigeflow.config.figures import FigureSettings
from krigeflow.figures.wording import Wording
from krigeflow.problems import InputError
from krigeflow.studies.outlines import check_outlines


def check_figures(settings: FigureSettings) -> list[str]:
    """A message for each problem. Most configs need no Matplotlib for it."""
    problems = list(check_outlines(settings))
    if settings.font or settings.palette or Wording(settings.labels).has_mathematics:
        from krigeflow.figures.style import require_drawable

        try:
            require_drawable(settings)
        except InputError as error:
            problems.append(f"figures: {error}")
    return problems
