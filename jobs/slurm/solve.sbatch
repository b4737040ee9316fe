#!/bin/bash
# One MPI job. The arguments are those of `parsem solve`:
#
#   sbatch --ntasks=64 solve.sbatch problem.toml -o runs/mine
#
#SBATCH --job-name=parsem
#SBATCH --ntasks=16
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

# At the warning, parsem stops with its finished slices kept, and the job goes back in the queue to resume.
trap 'warned=1; kill -USR1 $!' USR1
${LAUNCHER:-srun} parsem solve "$@" &
wait $!
status=$?
if [[ ${warned:-} ]]; then
    wait $!
    status=$?
    if ((status != 0 && ${SLURM_RESTART_COUNT:-0} < 5)); then scontrol requeue "$SLURM_JOB_ID"; fi
fi
exit $status
