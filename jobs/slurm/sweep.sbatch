#!/bin/bash
# A sweep over sigma into one run folder: array task I takes value I, from 0, of the first argument.
#
#   sbatch --array=0-3 sweep.sbatch "0 0.5 1 inf" problem.toml -o runs/mine
#
#SBATCH --job-name=parsem-sweep
#SBATCH --array=0-3
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# A job that is submitted inside another, such as salloc's, inherits settings that contradict its own.
own=$(scontrol show job "$SLURM_JOB_ID" 2>/dev/null)
if [[ $own == *MinMemoryNode=* ]]; then unset SLURM_MEM_PER_CPU; else unset SLURM_MEM_PER_NODE; fi
[[ $own == *MemPerTres=* ]] || unset SLURM_MEM_PER_GPU
[[ $own != *"CPUs/Task=1 "* ]] || unset SLURM_CPUS_PER_TASK SRUN_CPUS_PER_TASK SLURM_TRES_PER_TASK
[[ $own != *NtasksPerN:B:S:C=0:* ]] || unset SLURM_NTASKS_PER_NODE
[[ -z ${SLURM_STEP_ID:-} ]] || unset "${!SLURM_STEP@}" "${!SLURM_PTY_@}" "${!SLURM_CPU_BIND@}" PMI_{FD,JOBID,RANK,SIZE}
unset PARSEM_ALONE

# Load your modules or activate your environment here. With the prebuilt wheel, LAUNCHER is "srun --mpi=pmi2".
export SLURM_KILL_BAD_EXIT=1 # a lost task ends the job
read -r -a sigmas <<<"$1"
problem=$2
shift 2
sigma=${sigmas[SLURM_ARRAY_TASK_ID]:?the array has more tasks than there are values of sigma}
((SLURM_ARRAY_TASK_COUNT >= ${#sigmas[@]})) || echo "This array covers only some of the ${#sigmas[@]} values of sigma." >&2

# At the warning, parsem stops with its finished slices kept, and the job goes back in the queue to resume.
trap 'warned=1; kill -USR1 $!' USR1
${LAUNCHER:-srun} parsem solve "$problem" --sigma="$sigma" "$@" &
wait $!
status=$?
if [[ ${warned:-} ]]; then
    wait $!
    status=$?
    if ((status != 0 && ${SLURM_RESTART_COUNT:-0} < 5)); then scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"; fi
fi
exit $status
