#!/bin/bash
# One inversion in as many job lifetimes as it takes:
#
#   sbatch jobs/requeue.sbatch CONFIG DIR [options of fwi-hpc run]
#
# The run stops with a checkpoint shortly before the job's time is up, and the job puts itself
# back in the queue. So it does if its ranks were killed, and SLURM does the same after a node's
# failure or a preemption. It ends when the run has finished or failed, when a whole lifetime
# brought no iteration, or on `scancel JOB`. single.sbatch explains the lines that both have.

#SBATCH --job-name=fwi-hpc
#SBATCH --output=fwi-hpc-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --time=04:00:00
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
##SBATCH --mem-per-cpu=2G
##SBATCH --partition=NAME
##SBATCH --account=NAME

set -u
config=${1:?give CONFIG and DIR} dir=${2:?give CONFIG and DIR}
shift 2

# module load openmpi
# source "$HOME/fwi-env/bin/activate"

read -ra launcher <<< "${FWI_HPC_LAUNCHER:-mpiexec -n $SLURM_NTASKS}"
if [[ ${launcher[0]} == *srun ]]; then
    export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}
else
    unset SRUN_CPUS_PER_TASK SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK
fi

# One value from the run's status; nothing where there is no run yet.
status() {
    fwi-hpc status "$dir" --json 2> /dev/null | sed -n "s/^  \"$1\": \"\?\([^\",]*\).*/\1/p"
}

# --fresh is for the first lifetime only, or the run would never get beyond it.
rows_before=$(status history_rows)
options=()
for option in "$@"; do
    if [[ $option == --fresh ]]; then
        [[ ${SLURM_RESTART_COUNT:-0} == 0 ]] || continue
        rows_before=0
    fi
    options+=("$option")
done

# The shell handles a signal only while it waits, so the ranks run in the background.
"${launcher[@]}" fwi-hpc run "$config" --out "$dir" ${options[@]+"${options[@]}"} &
ranks=$!
cancelled=false
trap 'kill -USR1 $ranks' USR1 # `scancel --batch --signal=USR1 JOB` ends this lifetime early
trap 'cancelled=true; kill -USR1 $ranks' TERM
while true; do
    wait "$ranks"
    code=$?
    kill -0 "$ranks" 2> /dev/null || break
done
if $cancelled || [[ $code == 0 || $code == 2 ]]; then
    exit "$code"
fi

# Launchers do not all pass exit code 75 on, so the run's own word decides. A rank that died on
# another node still counts as running, until its lock has been silent for a while.
[[ $(status state) =~ ^(stopped|killed|running)$ ]] || exit "$code"
if [[ $(status history_rows) -le ${rows_before:-0} ]]; then
    echo "No iteration was finished in this lifetime, so the job is not requeued." \
        "Give it more time, ranks or memory." >&2
    exit "$code"
fi
# SLURM tells the ranks of a cancelled job before it tells this script.
[[ $(squeue --noheader --jobs "$SLURM_JOB_ID" --format %T) == *RUNNING* ]] || exit "$code"
echo "The run is not finished, so job $SLURM_JOB_ID goes back in the queue."
scontrol requeue "$SLURM_JOB_ID"
