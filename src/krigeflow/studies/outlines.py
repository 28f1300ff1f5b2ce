"""Check the polygons that the figures' settings name."""

from krigeflow.config.figures import FigureSettings
from krigeflow.problems import InputError


def check_outlines(settings: FigureSettings) -> list[str]:
    """What would stop a map from being drawn."""
    problems = []
    for polygons in settings.outlines:
        # Imported late, so that a run without outlines does not load the readers.
        from krigeflow.io.gis_layers import read_borders

        try:
            read_borders(polygons)
        except InputError as error:
            problems.append(f"figures.outlines: {error}")
    return problems
