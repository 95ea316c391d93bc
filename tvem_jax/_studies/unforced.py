"""A problem without what drives it."""

from __future__ import annotations

from dataclasses import replace

from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.sides.seams import bloch_of


def unforced(setting: Setting) -> Model:
    """With no boundary data and no incident field. It keeps the Bloch vector that a plane wave gave it."""
    model, bloch = setting.model, bloch_of(setting)
    laws = tuple(replace(law, data=0, bloch=bloch if law.periodic and bloch else law.bloch) for law in model.conditions)
    return replace(model, conditions=laws, incident=None)
