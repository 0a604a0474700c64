"""Backgrounds, signal scales and constraint terms, as pyhf computes them."""

import copy
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Json
from ddhalo.signal.channels import Channel
from ddhalo.workspace.checks import PER_BIN_MODIFIERS, detectors, modifier_uses

_BATCH_ENTRIES = 5_000_000


class Rates(NamedTuple):
    """What the nuisances decide, for each bin."""

    background: Floats  # events, with unknown backgrounds at their least
    scale: Floats  # factor on the signal


class Linearised(NamedTuple):
    rates: Rates
    constraint: float  # −2 ln of the constraint terms
    slopes: Rates  # derivatives, as [nuisance, bin]
    constraint_slope: Floats


class Unknown(NamedTuple):
    """A sample that the solver profiles, between `low` and `high` events per bin."""

    channel: str
    sample: str
    low: Floats
    high: Floats


def unknown_backgrounds(spec: Json) -> dict[str, Unknown]:
    """The unshared shapefactors that need no general optimiser, by name."""
    config = spec["measurements"][0]["config"]
    settings = {entry["name"]: entry for entry in config["parameters"]}
    unbinned = {entry["name"] for entry in spec["observations"] if "events" in entry}
    uses = [use for use in modifier_uses(spec) if use.modifier["type"] == "shapefactor"]
    times = Counter(use.modifier["name"] for use in uses)
    found = {}
    for use in uses:
        name = use.modifier["name"]
        setting = settings.get(name, {})
        if use.sample is None or times[name] > 1 or setting.get("fixed"):
            continue
        low, high = np.zeros(use.n_bins), np.full(use.n_bins, np.inf)
        if "bounds" in setting:
            low, high = np.array(setting["bounds"], float).T * use.sample["data"]
            plain = len(use.sample["modifiers"]) == 1 and use.channel not in unbinned
            if not plain or np.any((low < 0) | (high < low)):
                continue
        found[name] = Unknown(use.channel, use.sample["name"], low, high)
    return found


class Modifiers:
    """The nuisance parameters of a workspace. pyhf is imported only if it has any."""

    def __init__(self, spec: Json, channels: list[Channel]) -> None:
        size = channels[-1].bins.stop
        bins = {channel.name: channel.bins for channel in channels}
        self.unknown = unknown_backgrounds(spec)
        #: How many events of unknown background each bin may hold above its least.
        self.slack = np.zeros(size)
        for unknown in self.unknown.values():
            self.slack[bins[unknown.channel]] += unknown.high - unknown.low
        plain = self._without_unknown(spec)
        self.nominal = Rates(np.zeros(size), np.ones(size))
        for channel in plain:
            for sample in channel["samples"]:
                self.nominal.background[bins[channel["name"]]] += sample["data"]

        self.names: list[str] = []
        self.start = self.low = self.high = self.width = self.auxdata = np.zeros(0)
        self.fixed = self.constrained = np.zeros(0, bool)
        #: Where each constrained modifier's measurements sit in `auxdata`.
        self.aux_slices: dict[str, slice] = {}
        self._model: Any = None
        if any(s["modifiers"] for c in plain for s in c["samples"]) or any(
            detector.get("modifiers") for detector in detectors(spec)
        ):
            self._build(spec, plain, channels)

    def _without_unknown(self, spec: Json) -> list[Json]:
        channels: list[Json] = copy.deepcopy(spec["channels"])
        for sample in (s for channel in channels for s in channel["samples"]):
            names = [modifier["name"] for modifier in sample["modifiers"]]
            if len(names) == 1 and names[0] in self.unknown:
                sample.update(data=self.unknown[names[0]].low.tolist(), modifiers=[])
        return channels

    def _build(self, spec: Json, plain: list[Json], channels: list[Channel]) -> None:
        import pyhf

        if pyhf.get_backend()[0].precision != "64b":
            raise InputError("pyhf's backend must be set to 64-bit precision")
        # The signal's scale is the yield of a sample of ones, in a channel of its own.
        for channel in plain:
            channel["name"] = f"b/{channel['name']}"
        bins = {channel.name: channel.bins for channel in channels}
        scaled = [d for d in detectors(spec) if d.get("modifiers")]
        for detector in scaled:
            ones = self.nominal.scale[bins[detector["channel"]]].tolist()
            sample = {
                "name": "signal",
                "data": ones,
                "modifiers": detector["modifiers"],
            }
            plain.append({"name": f"s/{detector['channel']}", "samples": [sample]})

        sizes = {
            use.modifier["name"]: use.n_bins
            if use.modifier["type"] in PER_BIN_MODIFIERS
            else 1
            for use in modifier_uses(spec)
            if use.modifier["name"] not in self.unknown
        }
        samples = {s["name"] for channel in plain for s in channel["samples"]}
        entries = (len(sizes) + 1) * len(samples) * self.slack.size
        self._batch = max(1, min(sum(sizes.values()) + 1, _BATCH_ENTRIES // entries))
        parameters = spec["measurements"][0]["config"]["parameters"]
        try:
            self._model = pyhf.Model(
                {"channels": plain, "parameters": copy.deepcopy(parameters)},
                poi_name=None,
                validate=False,
                batch_size=self._batch,
            )
        except Exception as error:  # pyhf signals bad models with many types
            cause = (
                str(error) or "a staterror must cover the same samples in each channel"
            )
            raise InputError(f"modifiers: pyhf refuses them: {cause}") from error

        config = self._model.config
        where = np.arange(config.nmaindata)
        self._background_at = np.concatenate(
            [where[config.channel_slices[f"b/{channel.name}"]] for channel in channels]
        )
        self._scale_at = np.full(self.slack.size, config.nmaindata)  # a column of ones
        for name in (detector["channel"] for detector in scaled):
            self._scale_at[bins[name]] = where[config.channel_slices[f"s/{name}"]]
        self._read_parameters(config)

    def _read_parameters(self, config: Any) -> None:
        self._own = np.ones(config.npars, bool)
        for name in self.unknown.keys() & config.par_map.keys():
            self._own[config.par_slice(name)] = False  # held at zero
        width, constrained = np.ones(config.npars), np.zeros(config.npars, bool)
        poisson: list[bool] = []
        sigmas: list[float] = []
        for name in config.auxdata_order:
            group = config.param_set(name)
            width[config.par_slice(name)] = group.width()
            constrained[config.par_slice(name)] = True
            self.aux_slices[name] = slice(len(sigmas), len(sigmas) + group.n_parameters)
            poisson += [group.pdf_type == "poisson"] * group.n_parameters
            sigmas += group.width()
        self._poisson, self._sigmas = np.array(poisson, bool), np.array(sigmas)
        self.auxdata = np.array(config.auxdata, float)
        self.names = np.array(config.par_names, object)[self._own].tolist()
        self.low, self.high = np.array(config.suggested_bounds(), float)[self._own].T
        self.fixed = np.array(config.suggested_fixed())[self._own]
        self.start = np.array(config.suggested_init(), float)[self._own]
        self.width, self.constrained = width[self._own], constrained[self._own]

    def _padded(self, thetas: Floats) -> Floats:
        values = np.zeros((self._batch, self._own.size))
        values[:, self._own] = np.resize(thetas, (self._batch, thetas.shape[1]))
        return values

    def _evaluate(self, thetas: Floats, aux: Floats) -> tuple[Rates, Floats]:
        yields = np.ones((len(thetas), self._model.config.nmaindata + 1))
        constraint = np.zeros(len(thetas))
        for start in range(0, len(thetas), self._batch):
            chunk = thetas[start : start + self._batch]
            rows, values = slice(start, start + len(chunk)), self._padded(chunk)
            # The whole model's methods would each compute both of its halves.
            expected = np.asarray(self._model.main_model.expected_data(values))
            yields[rows, :-1] = expected[: len(chunk)]
            if aux.size:
                data = np.broadcast_to(aux, (self._batch, aux.size))
                logpdf = np.asarray(self._model.constraint_model.logpdf(data, values))
                constraint[rows] = -2 * logpdf[: len(chunk)]
        # A histosys can extrapolate below zero.
        np.maximum(yields, 0.0, out=yields)
        background = yields.take(self._background_at, axis=1)
        return Rates(background, yields.take(self._scale_at, axis=1)), constraint

    def at(self, theta: Floats, aux: Floats) -> tuple[Rates, float]:
        """The rates, and −2 ln of the constraint terms given the measurements `aux`."""
        if self._model is None:
            return self.nominal, 0.0
        rates, constraint = self._evaluate(theta[None], aux)
        return Rates(rates.background[0], rates.scale[0]), float(constraint[0])

    def linearised(self, theta: Floats, aux: Floats) -> Linearised:
        """The same with forward differences, from one batched call of pyhf."""
        steps = 1e-6 * self.width
        thetas = np.vstack([theta, theta + np.diag(steps)])
        rates, constraint = self._evaluate(thetas, aux)
        return Linearised(
            Rates(*(values[0] for values in rates)),
            float(constraint[0]),
            Rates(*((values[1:] - values[0]) / steps[:, None] for values in rates)),
            (constraint[1:] - constraint[0]) / steps,
        )

    def expected_aux(self, theta: Floats) -> Floats:
        if not self.auxdata.size:
            return self.auxdata
        return np.array(self._model.expected_auxdata(self._padded(theta[None])))[0]  # type: ignore[no-any-return]

    def draw_aux(self, expected: Floats, rng: np.random.Generator) -> Floats:
        if not expected.size:
            return expected
        drawn = rng.normal(expected, self._sigmas)
        drawn[self._poisson] = rng.poisson(expected[self._poisson])
        return drawn
