package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

func init() { commands = append(commands, newHoldsCommand, newRetentionCommand, newEraseCommand) }

func newHoldsCommand() *cobra.Command {
	var placer, releaser remote
	var filter filterFlags
	columns := []string{"id", "active", "reason", "filter", "created_at", "expires_at", "released_at"}
	place := &cobra.Command{Use: "place REASON", Short: "Keep the bodies that match, now or later, from being removed", Args: wantArgs(1, 1)}
	filter.register(place)
	expires := place.Flags().String("expires-at", "", "end the hold at this RFC 3339 `time`")
	placer.command(place, func(args []string) error {
		params, err := filter.values(time.Now())
		if err != nil {
			return err
		}
		request := map[string]string{"reason": args[0], "filter": params.Encode()}
		if *expires != "" {
			request["expires_at"] = *expires
		}
		return placer.show(http.MethodPost, "holds", request, columns...)
	})
	release := releaser.command(&cobra.Command{Use: "release ID", Short: "Release a hold", Args: wantArgs(1, 1)}, func(args []string) error {
		if err := releaser.Call(releaser.ctx, http.MethodDelete, "holds/"+url.PathEscape(args[0]), nil, nil); err != nil {
			return err
		}
		return releaser.result(map[string]string{"id": args[0]}, "Hold %s is released.", args[0])
	})
	list := listing{short: "List the log's holds", route: "holds", columns: columns}
	return listGroup("holds", "List, place and release the holds that keep bodies from expiry and erasure", list, place, release)
}

func newRetentionCommand() *cobra.Command {
	var r remote
	run := &cobra.Command{Use: "run", Short: "Expire the bodies that are past retain_days, or the days of their rules, now"}
	dryRun := run.Flags().Bool("dry-run", false, "only say what would expire")
	days := run.Flags().Int("retain-days", 0, "with --dry-run, try this many `days` in place of the setting")
	rules := run.Flags().String("rules", "", "with --dry-run, try the retention rules in this JSON `file` in place of the setting")
	r.command(run, func([]string) (err error) {
		request := map[string]any{"dry_run": *dryRun}
		if run.Flags().Changed("retain-days") {
			request["retain_days"] = *days
		}
		if run.Flags().Changed("rules") {
			if request["retention_rules"], err = readJSONFile(*rules); err != nil {
				return err
			}
		}
		return r.remove("retention/run", "expire", request)
	})
	floors := listing{
		short: "List the floors of the retention rules, and the past ones that still bind older entries", route: "retention/floors",
		columns: []string{"rule", "min_retain_days", "before", "lapses_at", "filter"},
	}
	cmd := &cobra.Command{Use: "retention", Short: "Expire old bodies, and list the rules and floors"}
	cmd.AddCommand(run, newRulesCommand(), floors.command("floors"))
	return cmd
}

func newRulesCommand() *cobra.Command {
	var r remote
	cmd := &cobra.Command{Use: "rules", Short: "List the retention rules; tally settings set retention_rules=@FILE changes them"}
	return r.command(cmd, func([]string) error {
		var settings record
		var rules []record
		if err := r.Call(r.ctx, http.MethodGet, "settings", nil, &settings); err != nil {
			return err
		}
		if err := settings.get("retention_rules", &rules); err != nil {
			return err
		}
		if r.asJSON { // as settings set takes it
			return r.json(rules)
		}
		rows := [][]string{{"NAME", "RETAIN_DAYS", "MIN_RETAIN_DAYS", "HOT_DAYS", "FILTER"}}
		for _, rule := range append(rules, settings) {
			days := rule.cell("retain_days")
			if days == "-" {
				days = "forever"
			}
			rows = append(rows, []string{rule.cell("name"), days, rule.cell("min_retain_days"), rule.cell("hot_days"), rule.cell("filter")})
		}
		rows[len(rows)-1][0] = "(all else)"
		return r.rows(rows)
	})
}

func newEraseCommand() *cobra.Command {
	var r remote
	var filter filterFlags
	cmd := &cobra.Command{
		Use:   "erase [INDEX...] --why TEXT",
		Short: "Erase the bodies of entries for good, by index or by filter",
		Long: `Erase the bodies of entries for good, by index or by filter. Their leaves stay, so every proof holds.
The log needs the setting allow_erasure. Try --dry-run first.

Give your reason with --why. --reason is a filter, like --actor: it selects the events that
have that reason themselves.`,
		Args: wantArgs(0, -1),
	}
	filter.register(cmd)
	reason := cmd.Flags().String("why", "", "why you erase them; this `text` is kept forever, so leave personal data out")
	dryRun := cmd.Flags().Bool("dry-run", false, "only say what would be erased")
	return r.command(cmd, func(args []string) error {
		params, err := filter.values(time.Now())
		if err != nil {
			return err
		}
		if *reason == "" {
			return errors.New("say why with --why TEXT; --reason is a filter, which selects the events that have that reason")
		}
		indexes := make([]uint64, len(args))
		for i, arg := range args {
			if indexes[i], err = strconv.ParseUint(arg, 10, 63); err != nil {
				return fmt.Errorf("%.40q is not an index", arg)
			}
		}
		return r.remove("erasures", "erase", map[string]any{"reason": *reason, "indexes": indexes, "filter": params.Encode(), "dry_run": *dryRun})
	})
}

// remove calls a route that removes bodies, and says what it did.
func (r *remote) remove(route, verb string, request map[string]any) error {
	var answer record
	if err := r.Call(r.ctx, http.MethodPost, route, request, &answer); err != nil {
		return err
	}
	summary := fmt.Sprintf("Bodies %sd: %s.", verb, answer.cell("count"))
	if answer.cell("dry_run") == "true" {
		summary = fmt.Sprintf("Bodies that this would %s: %s.", verb, answer.cell("count"))
		var ranges [][2]uint64
		if answer.get("ranges", &ranges) == nil && len(ranges) > 0 {
			summary += " Entries: " + listRanges(ranges) + "."
		}
	} else if answer.cell("index") != "-" {
		summary += " Entry " + answer.cell("index") + " records it."
	}
	if answer.cell("held") != "0" {
		summary += " Kept by holds: " + answer.cell("held") + "."
	}
	if answer["unreached"] != nil {
		r.inform("Object Lock keeps older versions of: %s", answer.cell("unreached"))
	}
	if answer.cell("complete") == "false" {
		return errors.Join(r.result(answer, "%s", summary), errors.New("the bodies are hidden but not yet out of every file; the server keeps trying, and tally status shows when it is done"))
	}
	return r.result(answer, "%s", summary)
}

// listRanges writes half-open ranges as people read them, with both ends included.
func listRanges(ranges [][2]uint64) string {
	const mostShown = 40
	var parts []string
	for _, span := range ranges[:min(len(ranges), mostShown)] {
		if first, last := span[0], span[1]-1; first == last {
			parts = append(parts, fmt.Sprint(first))
		} else {
			parts = append(parts, fmt.Sprintf("%d through %d", first, last))
		}
	}
	if len(ranges) > mostShown {
		parts = append(parts, "and more, which --json lists")
	}
	return strings.Join(parts, ", ")
}
