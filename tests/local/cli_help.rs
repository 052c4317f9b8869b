//! Help that was asked for is a result, and goes to stdout. A usage error goes to stderr.

use crate::support::Shell;

#[tokio::test]
async fn the_help_of_every_command_goes_to_stdout() {
    let shell = Shell::new();
    let overview = shell.run("help").await.assert_ok().stdout;
    let listed = overview.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(commands.contains(&"deploy") && commands.contains(&"version"), "{overview}");

    for command in commands.into_iter().filter(|command| *command != "help").chain([""]) {
        for spelling in ["{} --help", "{} -h", "{} -help", "help {}"] {
            let output = shell.run(&spelling.replace("{}", command)).await.assert_ok();
            assert!(output.stdout.contains(&format!("Usage: tspages {command}")), "{output:?}");
            assert_eq!(output.stderr, "");
        }
    }
}

#[tokio::test]
async fn a_usage_error_goes_to_stderr() {
    for command in ["--no-such-flag", "deploy", "sites extra", "help no-such-command"] {
        let output = Shell::new().run(command).await.assert_code(2).assert_says("Usage");
        assert_eq!(output.stdout, "");
    }
}
