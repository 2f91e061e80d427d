"""What users do with a result: the accessor, figures and exports."""
