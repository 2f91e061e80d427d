"""From the layers of a study to a blueprint of the kernel's problem, and the limits on its size."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

import metasweep_solver as kernel
from metasweep._errors import InputError
from metasweep._study import advice, limits, model
from metasweep._study.fields import Blueprint, Components, Field, combine, survey
from metasweep._study.lattice import lattice_field, order_count
from metasweep._study.light import direction
from metasweep._study.media import Media
from metasweep._study.scope import Scope
from metasweep._study.shapes import Shapes
from metasweep._tmatrix_files.series import degree_of


class Stack:
    """`problem` is the blueprint; `arrays` has, by key, those of its layers that hold particles."""

    def __init__(self, study: model.Study, scope: Scope) -> None:
        self.arrays: dict[str, Blueprint] = {}
        self._study, self._scope = study, scope
        self._incoherent: list[str] = []
        self._patterned: set[str] = set()
        self.k0 = scope.spectral(2 * np.pi / scope.grid.spectrum(study.length_unit))
        self._media = Media(study, scope)
        self._shapes = Shapes(study.folder, scope, self._media)
        if len(study.layers) < 2:
            raise InputError("layers: give at least two, the half spaces above and below")
        top, bottom = (self._half_space(study.layers, position) for position in (0, len(study.layers) - 1))
        # A film of a half space's own material has no fringes, however thick.
        self._half_spaces = ("layers[1]", top), (f"layers[{len(study.layers) - 2}]", bottom)
        inner = self._parts("layers", study.layers[1:-1], start=1)
        self.lattice = None if study.lattice is None else lattice_field(study.lattice, scope)
        from_below = study.illumination.side == "bottom"
        lit, lit_key = (bottom, f"layers[{len(study.layers) - 1}]") if from_below else (top, "layers[0]")
        scope.advice += advice.absorbing_incidence(lit_key, lit)
        self.problem = Blueprint(
            kernel.Problem,
            k0=self.k0,
            lattice=self.lattice if self.arrays else None,
            top=top,
            inner=inner,
            bottom=bottom,
            from_below=from_below,
            gain_meant=self._gain_is_meant(),
            **direction(study.illumination, lit, self.k0, scope),
        )
        self._check_phases()
        self.checksums = self._media.checksums | self._shapes.checksums

    def _gain_is_meant(self) -> bool:
        """Whether each material in use that has gain says so, and advice if not."""
        materials, columns, found = self._study.materials, self._scope.grid.columns, list[str]()
        names = [
            columns[name].values.ravel().tolist() if name not in materials else [name]
            for name in _named(self._study.layers)
        ]
        for name in dict.fromkeys(itertools.chain(*names)):
            # A negative strength is the documented way to ask an oscillator for gain.
            if not materials[name].gain and not any(
                str(term.strength).startswith("-") for term in materials[name].lorentz
            ):
                found += advice.unmeant_gain(f"materials.{name}", self._media.named(f"materials.{name}", name))
        self._scope.advice += found
        return not found

    def _check_phases(self) -> None:
        """Refuse the outputs that need a phase where waves add in power."""
        causes = [f"{key}.coherent = false" for key in self._incoherent]
        if self._study.illumination.numerical_aperture is not None:
            causes.append("illumination.numerical_aperture")
        for quantity in self._study.output.quantities if causes else ():
            if quantity == "amplitudes" or (quantity == "bands" and causes[-1].startswith("illumination")):
                raise InputError(
                    f"output.quantities: {quantity!r} needs a phase, which {causes[-1]} averages away; "
                    "remove one of them"
                )

    def _half_space(self, layers: Sequence[model.Layer | model.Repeat], position: int) -> Blueprint:
        layer, key = layers[position], f"layers[{position}]"
        rule = f"the {'last' if position else 'first'} layer is a half space"
        remedy = f"add a layer with only a material {'below' if position else 'above'} it"
        if isinstance(layer, model.Repeat):
            raise InputError(f"{key}: {rule} and cannot be a repeat block; {remedy}")
        if layer.particles:
            raise InputError(f"{key}.particles: {rule} and holds no particles; {remedy}")
        if layer.thickness is not None:
            raise InputError(f"{key}.thickness: {rule} and has no thickness; remove it, or {remedy}")
        return self._media.named(f"{key}.material", layer.material)

    def _parts(self, key: str, parts: Sequence[model.Layer | model.Repeat], start: int = 0) -> tuple[Blueprint, ...]:
        return tuple(
            self._block(f"{key}[{i}]", part) if isinstance(part, model.Repeat) else self._layer(f"{key}[{i}]", part)
            for i, part in enumerate(parts, start)
        )

    def _block(self, key: str, block: model.Repeat) -> Blueprint:
        for i, part in enumerate(block.layers):
            if isinstance(part, model.Layer) and part.coherent is False:
                raise InputError(
                    f"{key}.layers[{i}].coherent: a repeat block cannot hold an incoherent film; list its copies"
                )
        shift = tuple(self._scope.length(f"{key}.shift[{i}]", value) for i, value in enumerate(block.shift))
        return Blueprint(
            kernel.Repeat,
            layers=self._parts(f"{key}.layers", block.layers),
            count=self._scope.whole(f"{key}.repeat", block.repeat, 0, limits.REPEAT),
            shift=Components(shift, (2,)),
        )

    def _layer(self, key: str, layer: model.Layer) -> Blueprint:
        if layer.thickness is None:
            raise InputError(f"{key}.thickness: this key is missing; only the first and the last layer have none")
        host = self._media.named(f"{key}.material", layer.material)
        particles = tuple(
            self._shapes.particle(f"{key}.particles[{i}]", particle, host) for i, particle in enumerate(layer.particles)
        )
        thickness = self._scope.size(f"{key}.thickness", layer.thickness, zero=True)
        settings = {"method": layer.method, "coherent": layer.coherent is not False}
        blueprint = Blueprint(kernel.Layer, medium=host, thickness=thickness, particles=particles, **settings)
        if particles:
            self.arrays[key] = blueprint
        if layer.needs_fourier:
            self._patterned.add(key)
        if layer.coherent is False:
            self._incoherent.append(key)
        if not particles and not any(key == beside and host is medium for beside, medium in self._half_spaces):
            self._scope.advice += advice.coherence(key, blueprint, layer.coherent, self.k0, self._scope.grid)
        return blueprint

    def check_size(self, lmax: Field | None, g_max: Field | None) -> None:
        """Refuse a truncation, or a cell, whose matrices would not fit in memory or time."""
        if self.lattice is None or not self.arrays:
            return
        unit = self._scope.grid.length_unit
        count = 0 if g_max is None else _most_orders(g_max, self.lattice)
        # A grating keeps one row of them. `Job.check_possible` refuses other patterns by their memory.
        if g_max is not None and count > limits.ORDERS ** (2 if self._patterned == self.arrays.keys() else 1):
            raise InputError(
                f"numerics.g_max: {survey(g_max).max():g} keeps about {count:.3g} diffraction orders, and the limit "
                f"is {limits.ORDERS}; lower it (it is in 1/{unit}), or omit it"
            )
        for key, layer in self.arrays.items():
            host = layer.parts["medium"].parts
            wavenumber = combine(_wavenumber, self.k0, host["epsilon"], host["mu"])
            if (count := _most_orders(wavenumber, self.lattice)) > limits.ORDERS:
                raise InputError(
                    f"lattice: about {count:.3g} diffraction orders propagate in {key}, and the limit is "
                    f"{limits.ORDERS}; are the lattice and the wavelength both in {unit}?"
                )
            if key in self._patterned:
                continue
            pinned = None if lmax is None else int(survey(lmax).max())
            degrees = [_least_degree(particle.parts["shape"], pinned) for particle in layer.parts["particles"]]
            if (unknowns := sum(2 * degree * (degree + 2) for degree in degrees)) > limits.UNKNOWNS:
                raise InputError(
                    f"{key}.particles: {len(degrees)} particles at lmax {max(degrees)} have {unknowns:,} unknowns, "
                    f"and the limit is {limits.UNKNOWNS:,}; lower numerics.lmax"
                )


def _named(parts: Sequence[model.Layer | model.Repeat]) -> Iterator[str]:
    """What the layers and their particles give as materials."""
    for part in parts:
        if isinstance(part, model.Repeat):
            yield from _named(part.layers)
            continue
        for keys in map(vars, (part, *part.particles)):
            yield from filter(None, keys.get("materials") or [keys.get("material")])


def _most_orders(radius: Field, lattice: Components) -> float:
    return survey(combine(order_count, radius, *lattice.entries)).max()


def _wavenumber(k0: np.ndarray, epsilon: np.ndarray, mu: np.ndarray) -> np.ndarray:
    return k0 * np.sqrt(epsilon * mu).real


def _least_degree(shape: Blueprint, lmax: int | None) -> int:
    if shape.kind is kernel.Tabulated:
        return min(degree_of(shape.parts["matrices"].shape[-1]), lmax or limits.LMAX)
    return 1 if shape.kind is kernel.Molecule else lmax or 1
