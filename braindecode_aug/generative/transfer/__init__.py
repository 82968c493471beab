"""Other subjects' trials, recoloured to look like the subject's."""

from .transform import SubjectTransfer as SubjectTransfer
