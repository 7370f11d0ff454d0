# One run on the cluster of cluster.yaml.
apiVersion: batch/v1
kind: Job
metadata:
  name: pdes-run
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: driver
          image: dactor-pdes:latest
          imagePullPolicy: IfNotPresent
          args: [dactor-pdes, run, airports, --scheduler, "tcp://pdes-scheduler:8786", --rebalance]
