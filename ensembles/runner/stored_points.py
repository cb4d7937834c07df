"""A store's runs as points that a model can be given again."""

from ecosweep.runner.trials import Run
from ecosweep.spec.points import Points
from ecosweep.spec.spec_export import restored_values
from ecosweep.spec.validation import Spec
from ecosweep.store.columns import Array
from ecosweep.store.manifest import RUN_KEYS, RUNS
from ecosweep.store.point_columns import point_at
from ecosweep.store.snapshot import Snapshot


def stored_points(spec: Spec, snapshot: Snapshot, rows: Array) -> tuple[Points, list[Run]]:
    """The points of these rows, which need not be in the spec, and each row's run among them."""
    keys, records = snapshot.take(RUNS, RUN_KEYS, rows), snapshot.points()
    points = [restored_values(snapshot, point_at(records, row)) for row in keys["point_id"]]
    columns = {name: [point[name] for point in points] for name in records}
    parameters = {name: column for name, column in columns.items() if name not in spec.labels}
    design = Points(columns | spec.model.validate(spec.fixed, parameters)[1])
    places = design.design.tolist() if columns else [0] * len(rows)
    return design, list(map(Run, places, keys["replicate"].tolist()))
