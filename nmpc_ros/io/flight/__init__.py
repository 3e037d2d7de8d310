"""The flight recorder: what a controller was told and did, as an MCAP bag."""
