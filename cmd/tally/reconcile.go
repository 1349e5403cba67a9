package main

import (
	"fmt"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"
)

func init() { commands = append(commands, newReconcileCommand) }

func newReconcileCommand() *cobra.Command {
	var r remote
	cmd := &cobra.Command{Use: "reconcile", Short: "Hold a postgres sink's usage table against the log"}
	repair := cmd.Flags().Bool("repair", false, "insert the usage rows that are missing")
	sink := cmd.Flags().String("sink", "", "the sink's `name`, if the log has several of type postgres")
	return r.command(cmd, func([]string) error {
		var report record
		var gaps []record
		params := url.Values{"sink": {*sink}, "repair": {fmt.Sprint(*repair)}}
		if err := r.Call(r.ctx, http.MethodPost, "billing/reconcile?"+params.Encode(), nil, &report); err != nil {
			return err
		}
		if err := report.get("gaps", &gaps); err != nil {
			return err
		}
		err := r.object(report, "sink", "clean", "matched", "pending", "unverifiable", "audit_without_usage", "usage_without_audit", "amount_differs", "repaired")
		if err == nil && !r.asJSON && len(gaps) > 0 {
			err = r.table(report, gaps, "kind", "index", "usage_id", "audit_amount", "usage_amount")
		}
		if err == nil && report.cell("clean") != "true" {
			return exitWrong
		}
		return err
	})
}
