//! The commands that work on the vehicle's path.

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub fn run(self) -> anyhow::Result<u8> {
        match self {}
    }
}
