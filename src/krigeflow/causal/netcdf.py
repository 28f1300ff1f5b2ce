"""Chains and posteriors as NetCDF files."""

from os import PathLike

from krigeflow.causal.posterior import Chain, Posterior
from krigeflow.support.atomic import atomic_path

_AXES = {
    "working": ("draw", "parameter"),
    "coefficients": ("draw", "term"),
    "log_likelihood": ("draw",),
    "deviance": ("draw",),
    "errors": ("batch", "measurement"),
}


def save_chain(chain: Chain, path: str | PathLike[str]) -> None:
    """Write one chain, on the working scale."""
    import xarray

    data = xarray.Dataset({name: (axes, getattr(chain, name)) for name, axes in _AXES.items()})
    with atomic_path(path) as temporary:
        data.to_netcdf(temporary, engine="h5netcdf")


def load_chain(path: str | PathLike[str]) -> Chain:
    """Read what :func:`save_chain` wrote."""
    import xarray

    data = xarray.load_dataset(path, engine="h5netcdf")
    return Chain(**{name: data[name].to_numpy() for name in _AXES})


def save_posterior(posterior: Posterior, flags: str, path: str | PathLike[str]) -> None:
    """Write the estimated parameters, on their own scales, as ArviZ's group ``posterior``.

    The group ``log_likelihood`` has each station's density given all the others, from which
    ``arviz.loo`` leaves out stations that are not independent (Bürkner, Gabry and Vehtari 2021).
    """
    import xarray

    parameters, draws = posterior.draws
    data = xarray.Dataset(
        {
            # A slash would start a group.
            p.label.replace("/", "∕"): (("chain", "draw"), draws[..., k])
            for k, p in enumerate(parameters)
            if p.fixed is None
        },
        coords={"chain": range(draws.shape[0]), "draw": range(draws.shape[1])},
        attrs={"flags": flags},
    )
    densities = ("chain", "draw", "station"), posterior.left_out_densities()
    stations = xarray.Dataset({"measurements": densities}, coords=data.coords)
    with atomic_path(path) as temporary:
        data.to_netcdf(temporary, group="posterior", engine="h5netcdf")
        stations.to_netcdf(temporary, mode="a", group="log_likelihood", engine="h5netcdf")
