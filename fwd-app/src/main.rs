mod dpdk;
mod linux;

fn main() {}
