#!/bin/bash
# One inversion for each value of a setting, side by side:
#
#   sbatch --array=0-2 jobs/array.sbatch CONFIG DIR stage.macro.reflection_weight 2 5 10
#
# Task N takes value N, counted from 0, and runs in DIR/N; its config.toml holds the value.
# Quote a value with spaces or brackets, as in "[240, 120]". Submit the same line again to go on
# with the runs that ran out of time: the finished ones end at once.
# single.sbatch explains the lines that both have.

#SBATCH --job-name=fwi-hpc
#SBATCH --output=fwi-hpc-%A_%a.out
#SBATCH --time=04:00:00
# These are for each task of the array.
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
##SBATCH --mem-per-cpu=2G
##SBATCH --partition=NAME
##SBATCH --account=NAME

set -u
usage="give CONFIG, DIR, a key and its values"
config=${1:?$usage} dir=${2:?$usage} key=${3:?$usage}
values=("${@:4}")
task=${SLURM_ARRAY_TASK_ID:?submit with --array=0-$((${#values[@]} - 1))}
value=${values[task]:?task $task has no value, since ${#values[@]} are given}

# module load openmpi
# source "$HOME/fwi-env/bin/activate"

read -ra launcher <<< "${FWI_HPC_LAUNCHER:-mpiexec -n $SLURM_NTASKS}"
if [[ ${launcher[0]} == *srun ]]; then
    export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}
else
    unset SRUN_CPUS_PER_TASK SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK
fi

echo "Task $task: $key = $value"
exec "${launcher[@]}" fwi-hpc run "$config" --out "$dir/$task" --set "$key=$value"
