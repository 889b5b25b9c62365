"""What a pool remembers about its EVs and sites, and how time moves that on."""
