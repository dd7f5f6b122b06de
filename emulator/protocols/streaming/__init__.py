"""The sliding window and selective-repeat ARQ carry streams, but correct no errors."""
