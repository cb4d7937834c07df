#!/usr/bin/env bash
# An ensemble as a Slurm job array, and a job that merges its shards once every task has ended:
#
#     array.sh SPEC STORE SHARDS [OPTIONS FOR SBATCH]
#
# Run it with ecosweep on your PATH, from a folder that every node can write to. If tasks were
# killed, the merge job fails and its log names their shards. Then run the same command again,
# with --array=3,7 at its end to submit only those.
set -euo pipefail
export SPEC=${1:?SPEC} STORE=${2:?STORE} SHARDS=${3:?SHARDS}
STORE=${STORE%/}
shift 3

array=$(sbatch --parsable --job-name=ecosweep --array="1-$SHARDS" --export=ALL "$@" <<'TASK'
#!/usr/bin/env bash
#SBATCH --cpus-per-task=1
#SBATCH --time=24:00:00
exec ecosweep run "$SPEC" --workers "${SLURM_CPUS_PER_TASK:-1}" \
    --shard "$SLURM_ARRAY_TASK_ID/$SHARDS" --store "$STORE.shards/$SLURM_ARRAY_TASK_ID.zarr"
TASK
)

options=()
for option; do
    if [[ $option != --array=* ]]; then
        options+=("$option")
    fi
done
merge=$(sbatch --parsable --job-name=ecosweep-merge --export=ALL "${options[@]}" \
    --cpus-per-task=1 --dependency="afterany:${array%;*}" <<'MERGE'
#!/usr/bin/env bash
#SBATCH --time=04:00:00
exec ecosweep merge "$STORE.shards"/*.zarr -o "$STORE"
MERGE
)
echo "Submitted the array $array, and the merge job $merge"
