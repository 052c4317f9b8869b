//! Accepts the flag syntax of Go tspages, so that scripts written for it keep working:
//! `-server URL`, `-no-activate=false`.

use std::ffi::OsString;

use clap::{Arg, Command};

/// Moves the subcommand to the front, and rewrites its flags to clap's syntax. Values and paths are not changed.
pub fn normalize(args: impl IntoIterator<Item = OsString>, root: &Command) -> Vec<OsString> {
    let mut args: Vec<OsString> = args.into_iter().collect();
    if let Some(position) = position_of_command(&args, root) {
        args[1..=position].rotate_right(1);
    }
    let command = args.get(1).and_then(|name| root.find_subcommand(name)).unwrap_or(root);
    let mut rest = args.into_iter();
    let mut normalized = Vec::new();
    while let Some(arg) = rest.next() {
        match arg.to_str().and_then(|arg| known_flag(arg, command)) {
            Some((name, true, None)) => {
                normalized.push(format!("--{name}").into());
                normalized.extend(rest.next());
            }
            Some((name, false, None | Some("true" | "True" | "TRUE" | "t" | "T" | "1"))) => {
                normalized.push(format!("--{name}").into());
            }
            Some((_, false, Some("false" | "False" | "FALSE" | "f" | "F" | "0"))) => {}
            Some((name, _, Some(value))) => normalized.push(format!("--{name}={value}").into()),
            None if arg == "--" => normalized.extend([arg].into_iter().chain(&mut rest)),
            None => normalized.push(arg),
        }
    }
    normalized
}

/// The index of the first subcommand name that is preceded only by that subcommand's flags and their values.
fn position_of_command(args: &[OsString], root: &Command) -> Option<usize> {
    (1..args.len()).find(|&position| {
        let Some(command) = root.find_subcommand(&args[position]) else { return false };
        let mut before = args[1..position].iter();
        while let Some(arg) = before.next() {
            match arg.to_str().and_then(|arg| known_flag(arg, command)) {
                None => return false,
                Some((_, true, None)) if before.next().is_none() => return false,
                Some(_) => {}
            }
        }
        true
    })
}

/// If `arg` is a flag of `command`: its name, whether it takes a value, and the value after `=`.
fn known_flag<'a>(arg: &'a str, command: &Command) -> Option<(&'a str, bool, Option<&'a str>)> {
    let flag = arg.strip_prefix("--").or(arg.strip_prefix('-'))?;
    let (name, value) =
        flag.split_once('=').map_or((flag, None), |(name, value)| (name, Some(value)));
    if name == "help" {
        return Some((name, false, value));
    }
    let is_named = |flag: &&Arg| {
        flag.get_long() == Some(name)
            || flag.get_all_aliases().is_some_and(|all| all.contains(&name))
    };
    let definition = command.get_arguments().find(is_named)?;
    Some((name, definition.get_action().takes_values(), value))
}
