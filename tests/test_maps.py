import numpy as np
from matplotlib.figure import Figure

from krigeflow.figures import maps, style


def test_a_turned_grid_is_painted_without_gaps_and_its_hole_stays_empty():
    def turn(points, angle):
        return points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]

    cells = np.mgrid[-30:31, -30:31].reshape(2, -1).T.astype(float)
    cells = cells[np.hypot(*cells.T) > 10]
    ax = Figure().subplots()
    maps.paint(ax, turn(cells, 0.2), cells[:, 0], label="column")

    image, corners = ax.collections[0].get_array(), ax.collections[0].get_coordinates()
    pixels = turn(np.asarray(corners[1:, 1:] + corners[:-1, :-1]) / 2, -0.2)
    radius = np.hypot(pixels[..., 0], pixels[..., 1])
    inside = (radius > 11) & (np.abs(pixels).max(axis=2) < 30)
    assert np.array_equal(image.filled(np.nan)[inside], pixels[inside, 0].round())
    assert image.mask[radius < 9].all()


def test_a_label_that_has_its_unit_already_does_not_get_it_twice():
    assert style.with_unit("Catch (kg)", "kg") == style.with_unit("Catch", "kg") == "Catch (kg)"
