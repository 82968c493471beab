"""CS-GAN (Song and others, 2021), in the paper's form and in a compact one."""

from .transform import CSGANAugmentation as CSGANAugmentation
