"""CS-GAN (Song and others, 2021), with the paper's architecture and a compact one.

| In the paper | Here |
| --- | --- |
| The one-versus-rest spatial filters | ``spatial/covariance.py`` |
| The generator and the discriminator (Tables I and II) | ``paper_networks.py`` |
| The spatial branch, the covariance loss and the eigenvalue loss | ``losses.py`` |
| The Wasserstein loss with its gradient penalty | ``generative/adversarial.py`` |
| The training, and the trials that are kept from it | ``paper.py`` |

``compact.py`` has our own networks, and ``transform.py`` the defaults of both architectures.
"""

from .transform import CSGANAugmentation as CSGANAugmentation
