"""The Amager flood study of Hammerl et al. (arXiv 2508.06797), computed from the bundled cases."""
