"""From syndrome rates to Paulis: the joint decoder and the paper's two."""
