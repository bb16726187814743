"""Preparation, rules, kernels and the thesis's variants."""
