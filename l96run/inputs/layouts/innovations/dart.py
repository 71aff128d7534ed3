"""DART's obs_seq.final."""

import numpy as np

from l96run.inputs.formats.table import Clock, Table, field_of
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.roles import PLACES
from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.inputs.layouts.innovations.tables import screen_as_dart

FIELDS = {
    "observation": "value",
    "truth": "truth",
    "background": "prior_ensemble_mean",
    "analysis": "posterior_ensemble_mean",
    "hbh_root": "prior_ensemble_spread",
    "hah_root": "posterior_ensemble_spread",
    "r": "variance",
    "type": "type",
    "time": "time",
    **{role: role for role in PLACES},
}
_DAYS_TO_1970 = 134774
"""From 1601, where DART's Gregorian calendar starts."""


def dart_sheet(table: Table, choices: Choices) -> Sheet:
    is_ring = not table.unfit
    roles = {role: name for role, name in FIELDS.items() if name in table.fields} | (
        {"x": "location"} if is_ring else {}
    )
    sheet = Sheet(table, table.system, roles, "value", has_window=not is_ring)
    if not is_ring:
        # Idealised models count from day 0, which is no date, but has hours all the same.
        seconds = table.fields["time"].values
        epoch = -24.0 * _DAYS_TO_1970 * bool(np.nanmin(seconds, initial=np.inf) > 86400 * _DAYS_TO_1970 / 2)
        sheet.table.fields["time"] = field_of(seconds, clock=Clock(epoch=epoch, hours=1 / 3600))
    sheet.apply(choices)
    if not sheet.roles.keys() & {"background", "omb"}:
        raise table.fault("has no prior ensemble mean; give the obs_seq.final that DART's filter wrote")
    if "dart_qc" in table.fields:
        screen_as_dart(sheet, "dart_qc")
    elif "qc" in table.fields:
        sheet.reject("qc", np.rint(sheet.numbers("qc")) > 3, "incoming QC above 3")
    return sheet
