mod dpdk;
mod linux;
mod ports;

fn main() {}
