"""What every layer uses: errors, specs, options, users' code and seeding."""
