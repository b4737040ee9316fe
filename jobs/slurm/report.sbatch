#!/bin/bash
# Merge a run and write its report, once another job or a whole array has ended:
#
#   job=$(sbatch --parsable shards.sbatch problem.toml -o runs/mine)
#   sbatch --dependency=afterany:$job report.sbatch runs/mine
#
# If the run is incomplete, the log names the missing indices and the exit code is 3.
#
#SBATCH --job-name=parsem-report
#SBATCH --ntasks=1
#SBATCH --mem=4G
#SBATCH --time=00:15:00

# Load your modules or activate your environment here.
run=${1:?give the run folder}
parsem-post merge "$run"
status=$?
((status <= 1)) || exit $status # a run that misses its tolerance still gets a report, which says so
parsem-post report "$run" -o "$run/report.html" && exit $status
