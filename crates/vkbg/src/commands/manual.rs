//! Shell completions and the man page.

use std::io::{self, Write};

use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::cli::Cli;

pub fn completions(shell: Shell) -> anyhow::Result<()> {
    // The generator panics if it cannot write, so it is given memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "vkbg", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

/// One page for everything, with a subsection for each command.
pub fn man_page() -> anyhow::Result<()> {
    let mut cli = Cli::command().disable_help_subcommand(true);
    cli.build();
    let (page, man) = (&mut io::stdout().lock(), Man::new(cli.clone()));
    man.render_title(page)?;
    man.render_name_section(page)?;
    man.render_synopsis_section(page)?;
    man.render_options_section(page)?;
    writeln!(page, ".SH COMMANDS")?;
    for command in cli.get_subcommands() {
        writeln!(page, ".SS {}", command.get_name())?;
        let (mut text, man) = (Vec::new(), Man::new(command.clone()));
        man.render_synopsis_section(&mut text)?;
        man.render_description_section(&mut text)?;
        man.render_options_section(&mut text)?;
        for line in String::from_utf8(text)?.lines() {
            writeln!(page, "{}", if line.starts_with(".SH") { ".PP" } else { line })?;
        }
    }
    let mut notes = Vec::new();
    man.render_extra_section(&mut notes)?;
    Ok(page.write_all(String::from_utf8(notes)?.replace(".SH EXTRA", ".SH NOTES").as_bytes())?)
}
