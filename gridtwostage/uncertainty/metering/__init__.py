"""From what the meters show to an estimate with margins, and from a sample to what its meters show."""
