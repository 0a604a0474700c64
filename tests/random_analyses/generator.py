"""An invented analysis for each seed. Its data owe nothing to the package's model."""

import copy
import itertools
import re
from typing import NamedTuple

import numpy as np
from builders import modifier

import ddhalo

TARGETS = ("Si", "Ge", "Xe", "Ar", "NaI", "C3F8", "Ge-73", {"Xe-129": 0.4, "Na": 0.6})
INTERACTIONS = ("sd", "O1", "O5", "O8", "O11", "O15", "anapole", "magnetic-dipole")
#: Lower seeds keep to the older features, since tests rely on their hard cases.
FIRST_OF_FORMAT_3, FIRST_WITH_SUMS, FIRST_WITH_DIMMING = 5000, 300_000, 600_000


class Analysis(NamedTuple):
    files: list  # a workspace for each experiment
    options: dict  # the keywords of `fit`

    def model(self):
        return ddhalo.load(*self.files).model()

    @property
    def detectors(self):
        return [own for file in self.files for own in file["ddhalo"]["detectors"]]

    @property
    def variations(self):
        """The names of their nuisances."""
        names = (v["name"] for d in self.detectors for v in d.get("variations", []))
        return [name for own in names for name in np.ravel(own).tolist()]

    @property
    def is_modulated(self):
        return any("modulation" in detector for detector in self.detectors)

    @property
    def floating(self):
        return [name for name, x in self.options.items() if isinstance(x, tuple)]


class Dice:
    def __init__(self, *seed):
        self.rng = np.random.default_rng(seed)
        self.uniform = self.rng.uniform

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def pick(self, *choices):
        return copy.deepcopy(choices[self.rng.integers(len(choices))])

    def log(self, low, high):
        return float(np.exp(self.uniform(np.log(low), np.log(high))))


def table(energies, values):
    return {"energy_keV": list(map(float, energies)), "value": list(map(float, values))}


def elements_of(target):
    return sorted(set(re.findall(r"[A-Z][a-z]?", "".join(target))))


# Each kind of response is drawn as a function of a variation's value.


def gaussian(dice, edges, *, quenched):
    low, high = edges[0], edges[-1]
    sigma, factor = low * dice.log(0.03, 0.3), dice.uniform(0.08, 0.6)
    factor = factor if quenched else 1.0
    resolution, efficiency = (
        dice.pick("number", "number", "table", "terms"),
        dice.pick("number", "ramp", "ramp", "jump", "detected"),
    )
    moving = dice.pick("threshold", "threshold", "resolution", "energy scale")
    top, start = dice.uniform(0.3, 0.8), low * dice.uniform(0.7, 1.3)
    pace, bends = dice.uniform(0.03, 0.25), quenched and dice.chance(0.3)

    def at(value):
        def moved(what, share=1.0):
            return 1 + share * pace * value * (moving == what)

        width, onset = sigma * moved("resolution"), start * moved("threshold")
        response = {"type": "gaussian", "sigma_keV": width}
        if resolution == "table":
            response["sigma_keV"] = table([0, 9 * high / factor], [width, 4 * width])
        elif resolution == "terms":
            terms = {"constant": width / 2, "sqrt": width / 2 / low**0.5}
            response["sigma_keV"] = terms | {"linear": 0.01}
        ramp = np.array([onset, onset + 0.4 * low, 9 * high])
        if efficiency == "number":
            response["efficiency"] = top * moved("threshold", 0.3)
        elif efficiency == "detected":
            response["detected_efficiency"] = table(
                ramp - 0.6 * start / 4, [0.1, top, top]
            )
        else:
            first = top / 2 * (efficiency == "jump")
            response["efficiency"] = table(ramp / factor, [first, top, top])
        if quenched or moving == "energy scale":
            scale = factor * moved("energy scale", 0.4)
            curve = table([low / factor, high / factor], [0.8 * scale, 1.2 * scale])
            response["quenching"] = curve if bends else scale
        return response

    return at


def tabulated(dice, edges, **_):
    size, bins = dice.pick(3, 5, 12), edges.size - 1
    energies = np.geomspace(edges[0], 1.5 * edges[-1], size)
    distance = np.linspace(0, 1, size) - np.linspace(0, 1, bins)[:, None]
    rows = np.exp(-((distance / dice.uniform(0.1, 0.5)) ** 2)) + 1e-3
    rows *= dice.uniform(0.05, 0.9, size) / rows.sum(axis=0)
    rows[rows < 0.02 * rows.max(axis=1, keepdims=True)] = 0.0
    rows[:, 0] *= dice.chance(0.5)  # and else it starts with a jump
    pace = dice.uniform(0.02, 0.15)
    return lambda value: {
        "type": "tabulated",
        "energy_keV": (energies * (1 + pace * value)).tolist(),
        "acceptance": rows.tolist(),
    }


def xenon_tpc(dice, edges, **_):
    response = ddhalo.load("lux-2013").to_dict()["ddhalo"]["detectors"][0]["response"]
    response["s1_edges_phe"] = np.linspace(2, dice.uniform(10, 30), edges.size).tolist()
    least = dice.uniform(2, 4)
    return lambda value: copy.deepcopy(response) | {"min_recoil_keV": least + value / 3}


def quanta(dice, edges, **_):
    bins, first = edges.size - 1, dice.pick(0, 1, 3)
    rows = np.repeat(np.eye(bins), dice.pick(1, 2), axis=1) * dice.uniform(0.2, 0.7)
    rows = np.hstack([np.zeros((bins, first)), rows])
    extra, share = dice.pick({}, {"4d": 4, "4p": 6, "4s": 3}), dice.pick(1.0, 0.83)
    return lambda value: {
        "type": "quanta",
        "quantum_keV": 0.0138 * (1 + 0.03 * value),
        "electron_fraction": share,
        "extra_quanta": extra,
        "acceptance": (rows * (1 + 0.1 * value)).tolist(),
    }


def responses(dice, kind, target, edges):
    makers = [gaussian] * 9 + [tabulated] * 4
    makers += [xenon_tpc] * (target == "Xe" and bool(edges[0] > 0.5))
    make = dice.pick(*makers) if kind == "counts" else gaussian
    quenched, elements = dice.chance(0.4), elements_of(target)
    if len(elements) == 1 or dice.chance(0.4):
        return make(dice, edges, quenched=quenched)
    own = {element: make(dice, edges, quenched=quenched) for element in elements}
    return lambda value: {
        "type": "per_element",
        "elements": {element: at(value) for element, at in own.items()},
    }


def dim(dice, response):
    """At this anchor the detector is blind or nearly so, maybe in one bin alone."""
    factor, rows = dice.pick(0.0, 0.0, 1e-3, 0.2), slice(dice.pick(1, None))
    for own in response.get("elements", {"": response}).values():
        if "acceptance" in own:
            own["acceptance"][rows] = np.dot(own["acceptance"][rows], factor).tolist()
        elif own["type"] == "gaussian":
            curve = own.setdefault("efficiency", 1.0)
            if isinstance(curve, dict):
                curve["value"] = np.dot(curve["value"], factor).tolist()
            else:
                own["efficiency"] *= factor


class Experiment:
    """One file. `shared` holds the settings of what other files may use too."""

    def __init__(self, dice, name, shared, richness, is_light):
        self.dice, self.name, self.shared, self.richness = dice, name, shared, richness
        self.is_light = is_light  # with few events, since its fit is a long search
        self.channels, self.observations, self.detectors = [], [], []
        self.settings, self.has_staterror = {}, dice.chance(richness)
        self.by_bin = True  # whether modifiers may have a parameter for each bin

    def wants(self, share):
        return self.dice.chance(share * self.richness)

    def systematic(self):
        return self.dice.pick(*self.shared["names"], f"{self.name}_p", f"{self.name}_q")

    def normsys(self):
        size = self.dice.log(0.03, 0.4)
        low = self.dice.pick(1 - size, 1 - size, 1 / (1 + size / 3), 1 + size / 2)
        return modifier("normsys", self.systematic(), {"hi": 1 + size, "lo": low})

    def histosys(self, nominal):
        up = self.dice.uniform(-0.12, 0.12, nominal.size)
        down = -up if self.dice.chance(0.6) else self.dice.rng.permutation(up)
        shifts = {"hi_data": nominal * (1 + up), "lo_data": nominal * (1 + down)}
        data = {key: values.tolist() for key, values in shifts.items()}
        return modifier("histosys", self.systematic(), data)

    def luminosity(self):
        self.settings["lumi"] = self.shared["lumi"]
        return modifier("lumi")

    def sample(self, name, title, events, *, is_first):
        """It expects `events`, whatever the units of its factors."""
        dice, modifiers, nominal = self.dice, [], events.copy()
        if self.wants(0.4):
            modifiers.append(self.luminosity())
            nominal /= self.shared["lumi"]["inits"][0]
        if self.wants(0.2):
            unit = dice.pick(1.0, 1.0, 1e-3, 50.0)
            modifiers.append(modifier("normfactor", f"{title}_k"))
            nominal /= unit
            if unit != 1:
                bounds = [[dice.pick(0.0, 0.5) * unit, dice.pick(1.5, 20) * unit]]
                self.settings[f"{title}_k"] = {"inits": [unit], "bounds": bounds}
        modifiers += [self.normsys()] * self.wants(0.7)
        modifiers += [self.histosys(nominal)] * self.wants(0.5)
        errors = (nominal * dice.log(0.02, 0.3)).tolist()
        if not self.by_bin:
            return {"name": name, "data": nominal.tolist(), "modifiers": modifiers}
        if is_first and self.has_staterror:
            modifiers.append(modifier("staterror", f"{self.name}_stat", errors))
        elif self.wants(0.2):
            modifiers.append(modifier("shapesys", f"{title}_shape", errors))
        if dice.chance(0.2):  # an unknown background, at times within bounds
            modifiers.append(modifier("shapefactor", f"{title}_free"))
            if dice.chance(0.2):
                self.settings[f"{title}_free"] = {"bounds": [[0.5, 2.0]] * events.size}
        return {"name": name, "data": nominal.tolist(), "modifiers": modifiers}

    def add_channel(self, name, events, observed):
        shares = self.dice.rng.dirichlet(np.full(self.dice.pick(1, 1, 2), 3.0))
        samples = [
            self.sample(f"b{i}", f"{name}_b{i}", share * events, is_first=not i)
            for i, share in enumerate(shares)
        ]
        self.channels.append({"name": name, "samples": samples})
        self.observations.append({"name": name, **observed})

    def add_control_region(self):
        events = self.dice.log(5, 500) * self.dice.uniform(
            0.5, 1.5, self.dice.pick(1, 3)
        )
        counts = self.dice.rng.poisson(events * self.dice.uniform(0.8, 1.2))
        name = self.name + self.dice.pick("_a", "_z")  # pyhf sorts channels by name
        self.add_channel(name, events, {"data": counts.tolist()})

    def add_detector(self, name, kind):
        dice = self.dice
        target, low, bins = (
            dice.pick(*TARGETS),
            dice.log(0.7, 10),
            dice.pick(1, 2, 3, 4, 6),
        )
        if targets := self.shared.get("ionised"):
            target, low = dice.pick(*targets), dice.log(0.02, 0.15)
        edges = low * np.linspace(1, dice.uniform(2, 6), bins + 1)
        scale = dice.log(2e3, 2e4) if kind == "amplitudes" else dice.log(0.1, 50)
        scale = dice.log(50, 3000) if dice.chance(0.15) else scale
        scale = dice.log(0.1, 3) if self.is_light and kind == "events" else scale
        events = scale * dice.rng.dirichlet(np.full(bins, 4.0))
        energies = self.energies(edges, events)
        observed = {"data": np.histogram(energies, edges)[0].tolist()}
        self.add_channel(
            name,
            events,
            {"events": energies.tolist()} if kind == "events" else observed,
        )
        response = responses(dice, kind, target, edges)
        detector = {
            "channel": name,
            "experiment": self.name,
            "target": target,
            "exposure_kg_day": dice.log(30, 3000),
            "edges_keV": edges.tolist(),
            "response": response(0),
            "modifiers": [self.normsys()] * self.wants(0.4),
        }
        if self.wants(0.15):
            detector["modifiers"].append(self.luminosity())
        if kind == "amplitudes":
            detector["modulation"] = self.amplitudes(detector, scale)
        elif self.wants(0.15):
            errors = modifier("staterror", f"{name}_signal", [0.1] * bins)
            detector["modifiers"].append(
                dice.pick(errors, self.histosys(np.ones(bins)))
            )
        if dice.chance(0.08 if self.is_light else 0.25):
            at = dice.pick([-1, 1], [-2, 2], [-3, -1, 1, 3], [-3, -1, 1, 3], [1, 2])
            title = dice.pick(f"{name}_response", f"{name}_response", self.systematic())
            detector["variations"] = [
                {"name": title, "at": at, "responses": list(map(response, at))}
            ]
            if self.shared["sums"] and dice.chance(0.3):
                more = self.second_variation(name, response)
                detector["variations"].append(more)
            elif self.shared["dimming"] and dice.chance(0.5):
                anchors = detector["variations"][0]["responses"]
                dim(dice, anchors[dice.rng.integers(len(anchors))])
        if targets:
            self.add_electronic(detector, kind, edges)
        self.detectors.append(detector)

    def second_variation(self, name, response):
        """Its difference adds to the first one's, which can make a signal negative."""
        pace, wider = self.dice.uniform(0.3, 1), self.dice.chance(0.5)
        own = [response(0 if wider else pace * value) for value in (-1, 1)]
        for factor, entry in zip((0.8, 1.2), own, strict=True):
            for plain in entry.get("elements", {"": entry}).values():
                if wider and isinstance(plain.get("sigma_keV"), float):
                    plain["sigma_keV"] *= factor
        return {"name": f"{name}_second", "at": [-1, 1], "responses": own}

    def add_electronic(self, detector, kind, edges):
        dice = self.dice
        make = dice.pick(gaussian, tabulated, quanta) if kind == "counts" else gaussian
        response = make(dice, edges, quenched=False)
        detector["electronic"] = response(0)
        for variation in detector.get("variations", []):
            variation["electronic"] = list(map(response, variation["at"]))
        if dice.chance(0.3):
            detector["migdal_shells"] = [3, 4]

    def add_cells(self, name, kind):
        """A channel in one to three observables, with a band for each recoil."""
        dice = self.dice
        shape = dice.pick((5,), (3, 4), (4, 2, 2), (9, 8), (9, 8), (40, 30))
        places = np.indices(shape).reshape(len(shape), -1).T + 0.5
        ends = dice.uniform(0, 1, (2, len(shape))) * shape
        energies = dice.log(0.7, 5) * np.geomspace(
            1, dice.uniform(3, 20), dice.pick(3, 8)
        )
        heights = dice.uniform(0.1, 0.9, energies.size)
        heights[0] *= dice.chance(0.5)
        width, pace = dice.uniform(0.1, 0.4) * np.array(shape), dice.uniform(0.02, 0.15)

        def blob(centre):
            shares = np.exp(-(((places - centre) / width) ** 2).sum(axis=1))
            shares[shares < 1e-3 * shares.max()] = 0.0
            return shares / shares.sum()

        def response(value, other=0.0):
            centres = (
                np.linspace(*ends, energies.size) + (other + value * other) * width / 5
            )
            rows = heights[:, None] * list(map(blob, centres))
            return {
                "type": "tabulated",
                "energy_keV": (energies * (1 + pace * value)).tolist(),
                "templates": rows.reshape(-1, *shape).tolist(),
            }

        total = dice.log(1, 10 if self.is_light else 300)
        events = total * (
            0.1 / len(places) + blob(dice.uniform(0, 1, len(shape)) * shape)
        )
        excess = (
            dice.pick(0, 1, 3)
            * np.sqrt(1 + total)
            * blob(ends[0] * 0.7 + ends[1] * 0.3)
        )
        counts = dice.rng.poisson(events + excess)
        rows = np.repeat(places, counts, axis=0)
        rows += dice.uniform(-0.49, 0.49, rows.shape)
        observed = (
            {"events": rows.tolist()} if kind == "events" else {"data": counts.tolist()}
        )
        self.by_bin = len(places) < 20  # pyhf and MIGRAD are slow with many parameters
        self.add_channel(name, events, observed)
        self.by_bin = True
        detector = {
            "channel": name,
            "experiment": self.name,
            "target": dice.pick(*TARGETS),
            "exposure_kg_day": dice.log(30, 3000),
            "axes": [
                {"name": f"x{i}", "edges": list(range(n + 1))}
                for i, n in enumerate(shape)
            ],
            "response": response(0),
            "modifiers": [self.normsys()] * self.wants(0.4),
        }
        if dice.chance(0.15 if self.is_light else 0.4):
            at = [dice.pick([-1, 1], [-2, 1.5], [1, 2]), dice.pick([-1, 1], [-2])]
            points = itertools.product(*(sorted([0, *own]) for own in at))
            detector["variations"] = [
                {
                    "name": [
                        f"{name}_light",
                        dice.pick(f"{name}_charge", self.systematic()),
                    ],
                    "at": at,
                    "responses": [response(*point) for point in points if any(point)],
                }
            ]
            if self.shared["dimming"] and dice.chance(0.5):  # each point on its own
                for own in detector["variations"][0]["responses"]:
                    factor = dice.uniform(0.3, 1)
                    own["templates"] = np.multiply(own["templates"], factor).tolist()
        self.detectors.append(detector)

    def move_samples(self):
        """The last channel's first sample follows a variation, or gets its own."""
        detector, sample = self.detectors[-1], self.channels[-1]["samples"][0]
        own = {"name": f"{detector['channel']}_shape", "at": [-2, -1, 1, 2]}
        variation = detector.setdefault("variations", [own])[0]
        size = len(variation.get("responses", variation["at"]))
        tilts = self.dice.uniform(-0.15, 0.15, (size, 2))
        factors = 1 + np.linspace(*tilts.T, len(sample["data"])).T
        variation["samples"] = {sample["name"]: (factors * sample["data"]).tolist()}

    def energies(self, edges, events):
        """The background, at times with a deficit, and tails or lines on top."""
        dice, rng, span = self.dice, self.dice.rng, edges[-1] - edges[0]
        counts = rng.poisson(events * dice.pick(1, 1, 1, 0.7))
        found = [dice.uniform(*np.repeat([edges[:-1], edges[1:]], counts, axis=1))]
        for _ in range(dice.pick(0, 1, 1, 2)):
            size = rng.poisson(dice.log(0.5, 12) * np.sqrt(1 + events.sum()))
            tail = edges[0] + rng.exponential(span * dice.uniform(0.05, 0.5), size)
            line = rng.normal(dice.uniform(edges[0], edges[-1]), span / 12, size)
            found.append(dice.pick(tail, tail, line))
        energies = np.concatenate(found)
        return energies[(energies >= edges[0]) & (energies < edges[-1])]

    def amplitudes(self, detector, counts):
        edges = np.array(detector["edges_keV"])
        rate = counts / detector["exposure_kg_day"] / (edges[-1] - edges[0])
        error = np.full(edges.size - 1, rate * np.sqrt(2 * (edges.size - 1) / counts))
        wave = self.dice.pick(0, 2, 4, -2) * np.exp(-np.arange(error.size) / 2)
        amplitude = self.dice.rng.normal(wave) * error
        return {
            "edges_keV": edges.tolist(),
            "amplitude": amplitude.tolist(),
            "error": error.tolist(),
        }

    def file(self):
        parameters = [{"name": name, **own} for name, own in self.settings.items()]
        config = {"poi": "", "parameters": copy.deepcopy(parameters)}
        return {
            "version": "1.0.0",
            "channels": self.channels,
            "observations": self.observations,
            "measurements": [{"name": "m", "config": config}],
            "ddhalo": {"version": 3, "detectors": self.detectors},
        }


def options(dice, *, modulated):
    """At most two parameters float, since the checks scan them densely."""
    mass = dice.log(5, 200)
    fixed = {"mass": mass}
    ranges = {"mass": dice.pick((1.0, 1000.0), (mass / 3, mass * 3))}
    if dice.chance(0.3):
        fixed["interaction"] = dice.pick(*INTERACTIONS)
    if fixed.get("interaction") not in ("anapole", "magnetic-dipole"):
        for name, value, span, share in (
            ("fn_fp", dice.uniform(-1, 1), (-1.0, 1.0), 0.25),
            ("delta_keV", dice.uniform(-50, 50), (-100.0, dice.pick(0.0, 100.0)), 0.3),
            ("mediator_MeV", dice.log(1, 100), (1.0, 1000.0), 0.12),
        ):
            if dice.chance(share):
                fixed[name], ranges[name] = value, span
    floating = [name for name in ranges if dice.chance(0.45)]
    most = 1 if modulated or dice.chance(0.7) else 2
    fixed |= {name: ranges[name] for name in floating[-most:]}
    if modulated:
        fixed["isotropic"] = dice.chance(0.3)
    if dice.chance(0.08):
        fixed["sigma_max"] = dice.log(1e-42, 1e-36)
    return fixed if modulated else fixed | {"escape": dice.chance(0.6)}


def sub_gev_options(dice, process, *, modulated):
    mass = dice.log(0.05, 2) if process == "electron" else dice.log(0.3, 3)
    fixed, ranges = {"mass": mass}, {"mass": (mass / 3, mass * 3)}
    fixed |= {"interaction": "electron"} if process == "electron" else {}
    fixed |= {"migdal": True} if "migdal" in process else {}
    for name, span, share in (
        ("electron_ratio", (0.01, 10.0), "ratio" in process),
        ("mediator_MeV", (1.0, 100.0) if "migdal" in process else (0.2, 10.0), 0.3),
        ("fn_fp", (0.1, 1.0), 0.3 * (process != "electron")),
    ):
        if dice.chance(share):
            fixed[name], ranges[name] = dice.log(*span), span
    floating = [name for name in ranges if dice.chance(0.3)]
    fixed |= {name: ranges[name] for name in floating[-1:]}
    return fixed | {"isotropic" if modulated else "escape": dice.chance(0.5)}


def analysis(seed):
    dice = Dice(seed)
    central = dice.pick(1.0, 1.0, 5.0, 139.0)
    shared = {
        "sums": seed >= FIRST_WITH_SUMS,
        "dimming": seed >= FIRST_WITH_DIMMING,
        "names": ["common"] * dice.pick(0, 0, 1),
        "lumi": {
            "auxdata": [central],
            "inits": [central],
            "sigmas": [central * dice.uniform(0.01, 0.05)],
            "bounds": [[central / 2, central * 1.5]],
        },
    }
    modulated, richness, files = dice.chance(0.06), dice.pick(0, 0.3, 0.6, 0.9), []
    chosen = options(dice, modulated=modulated)
    if seed >= FIRST_OF_FORMAT_3 and seed % 4 == 3:
        process = dice.pick("electron", "electron", "migdal", "ratio", "migdal, ratio")
        chosen = sub_gev_options(dice, process, modulated=modulated)
        shared["ionised"] = ("Xe", "Ar", "Ge", "Si") if process == "migdal" else ("Xe",)
    floating = {name for name, value in chosen.items() if isinstance(value, tuple)}
    is_light = modulated or bool(floating - {"mass"})
    for i in range(dice.pick(1, 2, 2) if is_light else dice.pick(1, 1, 2, 2, 3)):
        experiment = Experiment(dice, f"e{i}", shared, richness, is_light)
        for k in range(1 if is_light else dice.pick(1, 1, 1, 2)):
            kind = dice.pick("counts", "counts", "events")
            kind = "amplitudes" if modulated and not i + k else kind
            is_new = seed >= FIRST_OF_FORMAT_3
            has_cells = is_new and kind != "amplitudes" and dice.chance(0.3)
            if has_cells and "ionised" not in shared:
                experiment.add_cells(f"e{i}_d{k}", kind)
            else:
                experiment.add_detector(f"e{i}_d{k}", kind)
            if is_new and dice.chance(0.2):
                experiment.move_samples()
        if experiment.wants(0.6):
            experiment.add_control_region()
        files.append(experiment.file())
    return Analysis(files, chosen)
