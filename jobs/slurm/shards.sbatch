#!/bin/bash
# An array of independent shards that fill one run folder. Submit it again, at any size, to finish the run.
#
#   sbatch --array=0-31 shards.sbatch problem.toml -o runs/mine
#
#SBATCH --job-name=parsem-shards
#SBATCH --array=0-7
#SBATCH --ntasks=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your modules or activate your environment here. With the prebuilt wheel, LAUNCHER is "srun --mpi=pmi2".
export SLURM_KILL_BAD_EXIT=1 # a lost task ends the job
shard=$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN))/$((SLURM_ARRAY_TASK_MAX - SLURM_ARRAY_TASK_MIN + 1))

# At the warning, parsem stops with its finished slices kept, and the job goes back in the queue to resume.
trap 'warned=1; kill -USR1 $!' USR1
${LAUNCHER:-srun} parsem solve --shard "$shard" "$@" &
wait $!
status=$?
if [[ ${warned:-} ]]; then
    wait $!
    status=$?
    if ((status != 0 && ${SLURM_RESTART_COUNT:-0} < 5)); then scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"; fi
fi
exit $status
