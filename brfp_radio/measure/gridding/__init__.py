"""From chunks of visibilities to sums on a grid."""
