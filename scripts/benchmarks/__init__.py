"""Whole-process times and peak memory, as ratios to other imagers in the same run."""
