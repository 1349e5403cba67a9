// Evaluator is an example of what "tally replay" asks: it decides an event again
// under the policy in a file, which it reads anew each time.
//
//	evaluator policy.json                   answers one question on standard input
//	evaluator policy.json 127.0.0.1:8007    answers questions that are posted to it
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"slices"
	"time"
)

type policy struct {
	DenyResources []string `json:"deny_resources"`
	DenyRisk      float64  `json:"deny_risk"`
	FlagRisk      float64  `json:"flag_risk"`
}

// event has the inputs of the decision. The recorded outcome is not among them.
type event struct {
	Resource string  `json:"resource"`
	Risk     float64 `json:"risk"`
}

func (p policy) decide(e event) (outcome, reason string) {
	switch {
	case slices.Contains(p.DenyResources, e.Resource):
		return "deny", e.Resource + " is off limits"
	case e.Risk >= p.DenyRisk:
		return "deny", fmt.Sprintf("risk is at least %v", p.DenyRisk)
	case e.Risk >= p.FlagRisk:
		return "flag", fmt.Sprintf("risk is at least %v", p.FlagRisk)
	}
	return "allow", "no rule matched"
}

func answer(policyFile string, in io.Reader, out io.Writer) error {
	var p policy
	var question struct{ Event event }
	text, err := os.ReadFile(policyFile)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(text, &p); err != nil {
		return fmt.Errorf("%s: %w", policyFile, err)
	}
	if err := json.NewDecoder(in).Decode(&question); err != nil {
		return err
	}
	outcome, reason := p.decide(question.Event)
	return json.NewEncoder(out).Encode(map[string]string{"outcome": outcome, "reason": reason})
}

func main() {
	switch len(os.Args) {
	case 2:
		if err := answer(os.Args[1], os.Stdin, os.Stdout); err != nil {
			log.Fatal(err)
		}
	case 3:
		handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if err := answer(os.Args[1], r.Body, w); err != nil {
				http.Error(w, err.Error(), http.StatusUnprocessableEntity)
			}
		})
		log.Fatal((&http.Server{Addr: os.Args[2], Handler: handler, ReadTimeout: 10 * time.Second}).ListenAndServe())
	default:
		log.Fatal("usage: evaluator POLICY_FILE [ADDRESS]")
	}
}
