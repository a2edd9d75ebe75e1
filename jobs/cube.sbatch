#!/bin/bash
# One 3-D inversion, on few ranks that have several threads each:
#
#   sbatch jobs/cube.sbatch CONFIG DIR [options of fwi-hpc run]
#
# A 3-D shot needs gigabytes, so the cores of a host are better spent on threads than on ranks.
# It stops and goes on as jobs/single.sbatch does.

#SBATCH --job-name=fwi-hpc
#SBATCH --output=fwi-hpc-%j.out
#SBATCH --time=12:00:00
# As many ranks as `batch_size`, or a divisor of it. Keep a rank's cores within one socket.
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=8
# `fwi-hpc check CONFIG` estimates the memory of a rank. Remove one # to use a line.
##SBATCH --mem-per-cpu=2G
##SBATCH --partition=NAME
##SBATCH --account=NAME

set -u
config=${1:?give CONFIG and DIR} dir=${2:?give CONFIG and DIR}
shift 2
threads=${SLURM_CPUS_PER_TASK:-1}

# Load the MPI that mpi4py was set up for, and the environment that holds fwi-hpc:
# module load openmpi
# source "$HOME/fwi-env/bin/activate"

# srun binds each rank to its own cores. Name the PMI of your MPI; `srun --mpi=list` shows them.
read -ra launcher <<< "${FWI_HPC_LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit}"
export SRUN_CPUS_PER_TASK=$threads # srun does not always inherit it

exec "${launcher[@]}" fwi-hpc run "$config" --out "$dir" --set "solver.threads=$threads" "$@"
