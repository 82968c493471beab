"""The page that answers whether an augmentation helped."""
