mod dpdk;

fn main() {}
