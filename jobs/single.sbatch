#!/bin/bash
# One inversion in one job:
#
#   sbatch jobs/single.sbatch CONFIG DIR [options of fwi-hpc run]
#
# The run stops with a checkpoint shortly before the job's time is up, with exit code 75.
# Submit the same line again to go on. Options before the script's name, as in
# `sbatch --ntasks 64 --time 12:00:00 jobs/single.sbatch ...`, override those below.

#SBATCH --job-name=fwi-hpc
#SBATCH --output=fwi-hpc-%j.out
#SBATCH --time=04:00:00
# One rank for each core. More ranks than shots gain nothing, and a divisor of their number is best.
#SBATCH --ntasks=32
# Raise this together with solver.threads if there are more cores than shots.
#SBATCH --cpus-per-task=1
# `fwi-hpc check CONFIG` estimates the memory. Remove one # to use a line.
##SBATCH --mem-per-cpu=2G
##SBATCH --partition=NAME
##SBATCH --account=NAME

set -u
config=${1:?give CONFIG and DIR} dir=${2:?give CONFIG and DIR}
shift 2

# Load the MPI that mpi4py was set up for, and the environment that holds fwi-hpc:
# module load openmpi
# source "$HOME/fwi-env/bin/activate"

# How ranks are started. With srun, name the PMI of your MPI, as in
#   export FWI_HPC_LAUNCHER="srun --mpi=pmix --kill-on-bad-exit"
read -ra launcher <<< "${FWI_HPC_LAUNCHER:-mpiexec -n $SLURM_NTASKS}"
if [[ ${launcher[0]} == *srun ]]; then
    export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1} # srun does not always inherit it
else
    # mpiexec starts one helper on each node through srun, and the node's ranks get its cores.
    unset SRUN_CPUS_PER_TASK SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK
fi

# With exec, `scancel --batch --signal=USR1 JOB` reaches the launcher, which passes it on.
exec "${launcher[@]}" fwi-hpc run "$config" --out "$dir" "$@"
