"""Mercury porosimetry: from columns of pressures and saturations to intrusion curves against radius."""
