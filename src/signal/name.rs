//! Names of nodes, topics and frames, which people and drivers write with or without a leading slash.

pub fn bare(name: &str) -> &str {
    name.trim_start_matches('/')
}

pub fn is_same(a: &str, b: &str) -> bool {
    bare(a) == bare(b)
}
