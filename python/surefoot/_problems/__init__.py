"""What users state: regions, noise, systems and specifications."""
