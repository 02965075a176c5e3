"""When S or a unit reaches a level: escape times, switching rates and residence times."""
