"""`CertifiedPolicy` and its strategies, the policies that users bring, and policy files."""
