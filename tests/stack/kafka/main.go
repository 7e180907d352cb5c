// A Kafka broker in memory, on loopback, for tests: kafka PORT TOPIC...
package main

import (
	"log"
	"os"
	"strconv"

	"github.com/twmb/franz-go/pkg/kfake"
)

func main() {
	port, err := strconv.Atoi(os.Args[1])
	if err == nil {
		_, err = kfake.NewCluster(kfake.Ports(port), kfake.SeedTopics(4, os.Args[2:]...))
	}
	if err != nil {
		log.Fatal(err)
	}
	select {}
}
